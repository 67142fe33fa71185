"""One download, with deadlines and a bounded number of attempts."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import BinaryIO

import httpx

from quantfactor import __version__
from quantfactor.errors import InputError, RunError

from ...schemas.dataset import without_credentials

_WEB_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<[!?a-z]", re.IGNORECASE)
_TRANSIENT = {408, 429, *range(500, 600)}
Progress = Callable[[int, int | None], None]
"""Called with the bytes received in this attempt, and the number expected if the server gives it."""


class FetchError(RunError):
    """The server or the network is at fault, so a later try may succeed. The message is one line."""


class _AttemptError(Exception):
    """A failure that is worth a retry. `wait` is the delay in seconds that the server asked for."""

    def __init__(self, problem: str, wait: float = 0) -> None:
        super().__init__(problem)
        self.wait = wait


@dataclass(frozen=True)
class TransferLimits:
    """The limits on retries, time and size. Times are in seconds."""

    attempts: int = 4
    first_wait: float = 1
    """Doubled after each attempt."""
    longest_wait: float = 60
    """If the server asks for a longer wait, the download fails."""
    silence: float = 30
    """The timeout for connecting, and for each read."""
    grace: float = 60
    """An attempt has this long, and a second more for each `slowest_rate` bytes that arrive."""
    slowest_rate: float = 20_000
    longest_attempt: float = 3600
    most_bytes: int = 2_000_000_000


async def download(
    addresses: tuple[str, ...],
    file: BinaryIO,
    progress: Progress,
    notify: Callable[[str], None],
    limits: TransferLimits,
) -> bool:
    """Download into `file`, and return whether the reply had a length or an end marker.

    This is asynchronous because only cancelling can put one deadline on redirects, headers and body together.
    """
    headers = {"User-Agent": f"quantfactor/{__version__}", "Accept-Encoding": "identity"}
    async with httpx.AsyncClient(headers=headers, timeout=limits.silence, follow_redirects=True) as client:
        for address in addresses:
            for attempt in range(1, limits.attempts + 1):
                try:
                    has_length = await _attempt(client, address, file, progress, limits)
                except _AttemptError as error:
                    problem = f"{without_credentials(address)}: {error}"
                    if error.wait > limits.longest_wait:
                        raise FetchError(f"{problem} and asks for a wait of {error.wait:,.0f} s. Try later.") from error
                    if attempt == limits.attempts:
                        raise FetchError(f"{problem}, on the last of {attempt} attempts. Try later.") from error
                    wait = max(error.wait, limits.first_wait * 2 ** (attempt - 1))
                    notify(f"{problem}; trying again in {wait:.0f} s")
                    await asyncio.sleep(wait)
                    continue
                if has_length is not None:
                    return has_length
                break
    cure = "Check the name; if the file has moved, give its address with --url"
    raise InputError(f"{without_credentials(addresses[0])}: the server has no such file.\n{cure}.")


async def _attempt(
    client: httpx.AsyncClient, address: str, file: BinaryIO, progress: Progress, limits: TransferLimits
) -> bool | None:
    """Download once. Return whether the reply had a length or an end marker, or None if there is no such file."""
    file.seek(0)
    file.truncate()
    started = asyncio.get_running_loop().time()
    shown = without_credentials(address)
    too_large = f"{shown}: the file is over the limit of {limits.most_bytes:,} bytes.\nUse a browser for it."
    try:
        async with asyncio.timeout(limits.grace) as deadline, client.stream("GET", address) as reply:
            if reply.status_code in (404, 410):
                return None
            _check_status(reply, shown)
            length = reply.headers.get("Content-Length", "")
            expected = int(length) if length.isdecimal() else None
            if (expected or 0) > limits.most_bytes:
                raise InputError(too_large)
            start = end = b""
            async for piece in reply.aiter_bytes():
                start, end = start + piece[: 4096 - len(start)], (end + piece[-16:])[-16:]
                if _WEB_PAGE.match(start) and not start.startswith(b"<stata_dta>"[: len(start)]):
                    cure = "The address may have changed or may need a login; give another with --url"
                    raise FetchError(f"{shown}: the reply is a web page, not data. {cure}.")
                if file.tell() + len(piece) > limits.most_bytes:
                    raise InputError(too_large)
                file.write(piece)
                progress(reply.num_bytes_downloaded, expected)
                allowed = min(limits.grace + file.tell() / limits.slowest_rate, limits.longest_attempt)
                deadline.reschedule(started + allowed)
    except (TimeoutError, httpx.TimeoutException) as error:
        raise _AttemptError("the server is silent or too slow") from error
    except (httpx.TooManyRedirects, httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
        raise FetchError(f"{shown}: its redirects lead to no file. Give another with --url.") from error
    except httpx.HTTPError as error:
        problem = "no connection was made" if isinstance(error, httpx.ConnectError) else "the reply was cut off"
        raise _AttemptError(f"{problem} ({' '.join(str(error).split()) or type(error).__name__})") from error
    has_length = expected is not None or "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    if not start:
        raise _AttemptError("the reply is empty")
    if not has_length and not _ends_well(start, end):
        raise _AttemptError("the reply was cut off within a line")
    return has_length


def _ends_well(start: bytes, end: bytes) -> bool:
    """Whether text ends with a whole line. Binary formats pass, since their readers detect truncation."""
    is_text = not start.startswith((b"PK", b"\x1f\x8b", b"PAR1", b"<stata_dta>")) and b"\0" not in start
    return not is_text or end.rstrip(b" \x1a").endswith((b"\n", b"\r", b"French"))


def _check_status(reply: httpx.Response, shown: str) -> None:
    answer = f"the server answered {reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
    if reply.status_code in _TRANSIENT:
        raise _AttemptError(answer, _asked_wait(reply.headers.get("Retry-After", "")))
    if reply.is_client_error:
        raise InputError(f"{shown}: {answer}.\nCheck the address, or download the file with a browser.")
    if reply.status_code not in (200, 203):
        raise FetchError(f"{shown}: {answer}, which is not a whole file. Try later.")


def _asked_wait(header: str) -> float:
    """Retry-After is a number of seconds or a date."""
    if re.fullmatch(r"[0-9]+(?:\.[0-9]*)?", header):
        return float(header)
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
