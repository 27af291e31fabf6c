"""Why a forecast changed: new observations, revised data and other parameters."""
