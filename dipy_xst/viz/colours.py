"""The colours that pictures, tables and exports share. Naming them needs no Matplotlib."""

# Told apart with any kind of colour vision, on black and on white. Red is kept for the lesion.
PALETTE = ("#f5a300", "#56b4e9", "#00b884", "#e58fc0", "#d9cc2b", "#7b83ff")
REGION_COLOUR = "#e0e0e0"
LESION_COLOUR = "#ff2d2d"
