"""Matrix products, recurrent cells and output layers."""
