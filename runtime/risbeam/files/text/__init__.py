"""Tables in text: matrices, state tables and logs. Labels are matched by whole words, and a doubt is refused."""
