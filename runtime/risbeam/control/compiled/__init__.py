"""The C controller of a compiled bundle. Python checks the arguments, pools the history, and copies in and out."""
