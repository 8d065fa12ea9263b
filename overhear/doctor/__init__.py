"""The checks of `overhear doctor`."""
