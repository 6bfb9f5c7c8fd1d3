"""Each format of channel file, as a tree that is known from its headers and read only where asked."""
