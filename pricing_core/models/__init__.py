"""The models. `base` says what a model is, and `registry` lists them."""
