"""Pairwise masks: one agent of each pair adds a keystream, and the other subtracts it.

Invariant: the masks cancel in the sum over all agents, and in no smaller sum. A mask hides a value
only if it covers no other, so the caller must never use one `context` for two values.

`cryptography` is imported where it is used, so that only a private swarm pays for that.
"""

import hashlib
import hmac
from collections.abc import Sequence

import numpy as np

from .fixed_point import LIMB, Limbs, packed


def shared_secret(secret: bytes, public: bytes) -> bytes:
    """What the owners of two X25519 keys can both work out. Raises ValueError for a weak key."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

    theirs = X25519PublicKey.from_public_bytes(public)
    return X25519PrivateKey.from_private_bytes(secret).exchange(theirs)


def derived_key(secret: bytes, purpose: bytes) -> bytes:
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return HKDF(SHA256(), 32, salt=None, info=b"wolfepack " + purpose).derive(secret)


class Masks:
    """Those of one agent, given its secret key and every agent's public key in order."""

    def __init__(self, agent: int, secret: bytes, public: Sequence[bytes]) -> None:
        self.agent = agent
        self.secrets = [shared_secret(secret, key) for key in public]  # Our own nobody shares.
        self._keystream(agent, b"", (1, 1))  # The first use is slow, and belongs to start-up.

    def cover(self, limbs: Limbs, context: bytes, known: int | None = None) -> bytes:
        """The numbers under our masks. Those from `known` on, which we lack, become noise.

        Zeros in their place would leave a total over the other agents alone.
        """
        context, total = hashlib.sha256(context).digest(), limbs.copy()
        for other in range(len(self.secrets)):
            if other < self.agent:
                total -= self._keystream(other, context, limbs.shape)
            elif other > self.agent:
                total += self._keystream(other, context, limbs.shape)
        if known is not None and (lacking := total[:, known:]).size:
            lacking += self._keystream(self.agent, context, lacking.shape)
        return packed(total)

    def disguise(self, digest: str, salt: str) -> str:
        """A digest of data that changes when they do, but against which no guess can be tried."""
        key = salt.encode() or derived_key(self.secrets[self.agent], b"digest")
        return hmac.new(key, digest.encode(), "sha256").hexdigest()[:32]

    def _keystream(self, other: int, context: bytes, shape: tuple[int, ...]) -> Limbs:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

        key = derived_key(self.secrets[other], b"mask " + context)
        cipher = Cipher(algorithms.ChaCha20(key, nonce=bytes(16)), mode=None).encryptor()
        stream = cipher.update(bytes(shape[0] * shape[1] * LIMB.itemsize))
        return np.frombuffer(stream, LIMB).reshape(shape)  # type: ignore[return-value]
