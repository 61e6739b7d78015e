"""Pure RF maths on floats and arrays. No I/O."""
