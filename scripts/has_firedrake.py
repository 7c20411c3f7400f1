"""Exit with 0 if Firedrake is installed for this Python, without the seconds that importing it takes.

That the name can be imported proves nothing: any folder or file called firedrake can. An installation, editable or
not, also leaves a .dist-info with a WHEEL file, whereas a source checkout has at most an .egg-info. This is a file and
not `python -c`, which would search the working directory too.
"""

import importlib.metadata
import importlib.util
import sys

installed = any(found.read_text("WHEEL") for found in importlib.metadata.distributions(name="firedrake"))
sys.exit(0 if installed and importlib.util.find_spec("firedrake") else 1)
