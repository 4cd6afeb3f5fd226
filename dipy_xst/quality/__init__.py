"""What a scan holds, and what is wrong with it."""

from dipy_xst.quality.describe import describe_scan
from dipy_xst.quality.signal import signal_warnings
from dipy_xst.quality.table_check import TableCheck, check_table

__all__ = ["TableCheck", "check_table", "describe_scan", "signal_warnings"]
