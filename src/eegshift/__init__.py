"""Cross-subject motor-imagery EEG. The public API is listed in docs/architecture.md."""

__version__ = "0.1.0"
