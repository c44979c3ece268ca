"""The fields of science that `field=` knows."""

FIELDS = (
    *("growth", "microbiology", "ecology", "epidemics", "pharmacokinetics", "physiology"),
    *("chemistry", "decay", "mechanics", "fluids", "heat", "circuits", "control"),
)
_ENGINEERING = ("mechanics", "fluids", "circuits", "control")
FIELDS_OF_SHAPES = {
    "saturating": (*FIELDS[:7], "circuits", "control"),
    "exponential": ("growth", "microbiology", "chemistry", "physiology", "heat", "circuits"),
    "trigonometric": ("mechanics", "circuits", "control"),
    "friction": _ENGINEERING,
}
"""The families of shapes that only some fields use. The labels are a model's."""
