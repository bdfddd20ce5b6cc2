"""Markets: the quotes as given, and the dates, curves and pools that follow from them."""
