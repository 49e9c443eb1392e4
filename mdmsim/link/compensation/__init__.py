"""What undoes the fibre: precoders, the equalizer, and the mesh that they are built from."""
