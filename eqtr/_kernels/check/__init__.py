"""The measures of the check, and the sizes that it rests on."""
