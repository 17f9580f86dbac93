"""Reads tables and study files as people save them."""

from mmeq.io.diagnostics import Diagnostics, first_few
from mmeq.io.table import Table
