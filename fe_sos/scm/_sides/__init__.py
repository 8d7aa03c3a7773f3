"""The two sides: cutting planes, and operators that are proved positive."""
