"""From datagrams to records that are ready to store, and the acknowledgements for them."""
