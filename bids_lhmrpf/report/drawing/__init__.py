"""Maps as pictures: slices, surfaces and the layers drawn on them."""
