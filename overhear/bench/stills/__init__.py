"""The measurements of `overhear bench stills`."""
