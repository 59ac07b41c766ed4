"""A link with a real bandwidth and delay between two TUN devices, which counts its IP bytes."""

import fcntl
import os
import select
import struct
import threading
import time
from collections import deque

TUNSETIFF: int = 0x400454CA
TUN_WITHOUT_HEADERS: int = 0x1001
# A packet that would wait longer than this for its turn is dropped.
QUEUE_SECONDS: float = 8


class Modem:
    """The bandwidth is in bytes a second and the delay in seconds, each way."""

    def __init__(self, bandwidth: float = float("inf"), delay: float = 0) -> None:
        self.bandwidth, self.delay, self.is_up = bandwidth, delay, True
        # What each end has sent, whether or not it arrived.
        self.sent = [0, 0]
        self.devices: list[int] = []
        self.is_closed = False
        self.thread = threading.Thread(target=self.relay)

    def open(self) -> list[str]:
        """Makes the two devices, and gives their names."""
        names = []
        for _ in range(2):
            self.devices.append(os.open("/dev/net/tun", os.O_RDWR))
            request = struct.pack("16sH22x", b"dedn%d", TUN_WITHOUT_HEADERS)
            reply = fcntl.ioctl(self.devices[-1], TUNSETIFF, request)
            names.append(reply[:16].rstrip(b"\0").decode())
        return names

    def close(self) -> None:
        self.is_closed = True
        if self.thread.is_alive():
            self.thread.join()
        for device in self.devices:
            os.close(device)

    def total(self) -> int:
        return sum(self.sent)

    def relay(self) -> None:
        on_the_way: list[deque[tuple[float, bytes]]] = [deque(), deque()]
        free_at = [0.0, 0.0]
        while not self.is_closed:
            waits = [queue[0][0] - time.monotonic() for queue in on_the_way if queue]
            readable, _, _ = select.select(self.devices, [], [], max(0, min([0.2, *waits])))
            now = time.monotonic()
            for end, (device, queue) in enumerate(zip(self.devices, on_the_way, strict=True)):
                if device in readable:
                    packet = os.read(device, 65536)
                    self.sent[end] += len(packet)
                    if self.is_up and free_at[end] < now + QUEUE_SECONDS:
                        free_at[end] = max(free_at[end], now) + len(packet) / self.bandwidth
                        queue.append((free_at[end] + self.delay, packet))
                while queue and queue[0][0] <= now:
                    packet = queue.popleft()[1]
                    if self.is_up:
                        os.write(self.devices[1 - end], packet)
