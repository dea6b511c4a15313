"""Errors whose message is meant for the person who caused them."""


class InputError(ValueError):
    """Bad settings, files or arguments. Shown as it is, without a traceback."""


class TrainingError(InputError):
    """The history cannot support the model that was asked for."""


class StoredModelError(InputError):
    """A stored model is damaged, or comes from a later release."""
