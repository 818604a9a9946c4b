"""Replaying one plan under the usual doubts, one at a time, and finding where each makes it break even."""
