"""The functions that `import labmeas` offers. Layers that may not import each other meet here."""
