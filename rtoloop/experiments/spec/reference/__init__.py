"""The JSON Schema of experiment files and the reference of options, made from the classes."""
