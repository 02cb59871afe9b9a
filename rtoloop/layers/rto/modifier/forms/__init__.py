"""The forms of modifier adaptation: the estimators of the plant's gradients."""
