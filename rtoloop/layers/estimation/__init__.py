"""From measurements to states, disturbances and output biases."""
