"""The `jaxsupport` command. Its arguments and output are public; these modules are not."""

__all__: list[str] = []
