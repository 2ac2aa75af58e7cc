"""Answers kept for reuse. Keys hold the data and code versions, so an entry is never out of date."""

import logging
import time
from contextlib import suppress
from typing import cast

from redis import RedisError, ResponseError

from volcast.store.redis import connect_redis

_REST_SECONDS = 2.0
_BYTES_AN_ENTRY = 400  # Its key, its line in the index, and Redis's own records.
# The index lists "start end key" for each answer, as if all were written end to end. The oldest make room.
_PUT = """
local index, key, size, room = KEYS[1], KEYS[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local start = tonumber(string.match(redis.call('LINDEX', index, -1) or '0 0', '^%d+ (%d+)'))
while true do
    local oldest, _, old_key = string.match(redis.call('LINDEX', index, 0) or '', '^(%d+) (%d+) (.+)')
    if not oldest or start + size - oldest <= room then break end
    redis.call('DEL', old_key)
    redis.call('LPOP', index)
end
redis.call('SET', key, ARGV[1], 'EX', ARGV[2])
redis.call('RPUSH', index, string.format('%.0f %.0f %s', start, start + size, key))
redis.call('EXPIRE', index, ARGV[2])
"""
_log = logging.getLogger(__name__)


class RedisCache:
    """A failure is a miss. Redis is then left alone for a moment, so that an outage does not slow every request.

    All processes' answers together take at most `size` bytes, and at most half of Redis's `maxmemory`.
    """

    def __init__(self, url: str, seconds: int, size: int) -> None:
        self._redis, self._seconds, self._size, self._resting_until = connect_redis(url), seconds, size, 0.0
        self._put = self._redis.register_script(_PUT)
        self._room, self._room_known_until = size, 0.0

    def get(self, key: str) -> bytes | None:
        if time.monotonic() >= self._resting_until:
            try:
                return cast(bytes | None, self._redis.get(f"volcast:answer:{key}"))
            except RedisError as error:
                self._rest(error)
        return None

    def put(self, key: str, value: bytes) -> None:
        if time.monotonic() >= self._resting_until:
            try:
                if (size := len(value) + _BYTES_AN_ENTRY) <= (room := self._allowed_bytes()):
                    self._put(["volcast:answers", f"volcast:answer:{key}"], [value, self._seconds, size, room])
            except RedisError as error:
                self._rest(error)

    def _allowed_bytes(self) -> int:
        if time.monotonic() >= self._room_known_until:
            with suppress(ResponseError):  # The operator may have withheld INFO.
                limit = cast(dict[str, int], self._redis.info("memory")).get("maxmemory")
                self._room = min(self._size, limit // 2) if limit else self._size
            self._room_known_until = time.monotonic() + 60
        return self._room

    def _rest(self, error: RedisError) -> None:
        self._resting_until = time.monotonic() + _REST_SECONDS
        _log.warning("The Redis cache cannot be used: %s", error)
