"""Tasks, their scheduling and the back ends that run them."""
