"""A drawing of a graph."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Picture:
    """What `Graph.draw` made. A notebook shows it inline."""

    format: str
    """`svg`, `png` or `html`."""
    data: bytes = field(repr=False)

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self.format == "svg" else None

    def _repr_png_(self) -> bytes | None:
        return self.data if self.format == "png" else None

    def _repr_html_(self) -> str | None:
        import html

        if self.format != "html":
            return None
        page = html.escape(self.data.decode())
        return (
            f'<iframe sandbox="allow-scripts" width="100%" height="600" srcdoc="{page}"></iframe>'
        )
