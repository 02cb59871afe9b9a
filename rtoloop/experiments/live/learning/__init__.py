"""Learning controllers: the Gymnasium environment, and a trained policy as a layer."""
