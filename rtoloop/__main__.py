from rtoloop.experiments.cli.main import main

main()
