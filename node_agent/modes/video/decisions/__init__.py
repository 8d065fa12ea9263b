"""How each batch is coded: its layout, its references and its quantisers."""
