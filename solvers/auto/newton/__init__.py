"""Newton's method on the dual, which is quick where the plan is wide."""
