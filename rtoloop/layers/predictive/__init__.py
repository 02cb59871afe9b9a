"""What optimisers and controllers share: linear predictions, zones and the QP back ends."""
