"""Every method on every task of the suite: the page, the picture and the headline table."""
