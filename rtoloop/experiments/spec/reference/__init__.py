"""The JSON Schema of experiment files and the reference of options, both made from the option classes."""
