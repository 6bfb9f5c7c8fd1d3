"""The methods that papers in the field compare with, each written from its own paper's equations."""
