"""What a job must know to join the cluster. It holds the TLS key, so it travels on stdin, never as an argument."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security

BEGAN = "MMEQ_JOB_BEGAN"  # the environment variable that holds the time at which a job's script began


@dataclass(frozen=True)
class WorkerConfig:
    address: str
    interface: str | None
    certificate: str | None = field(repr=False)
    key: str | None = field(repr=False)
    name: str = ""  # of the job; its workers are NAME/0, NAME/1, ...
    workers: int = 1
    lifetime: float | None = None  # seconds
    ends_with_stdin: bool = False  # the job is to end when its stdin does

    def security(self) -> "Security | None":
        from distributed import Security

        if self.key is None:
            return None
        return Security(
            require_encryption=True,
            tls_ca_file=self.certificate,
            tls_worker_cert=self.certificate,
            tls_worker_key=self.key,
        )
