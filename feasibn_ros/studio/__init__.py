"""A local page to draw a site, write orders, rehearse a shift and watch real robots."""
