"""The groundwork of compiled code: how a kernel is compiled and cached, shared primitives and ragged columns."""
