use fhe_math::kernels::Poly;

use super::KeyId;
use crate::Context;
use crate::sampling::{Entropy, Seed};

/// The key with which anyone can encrypt.
#[derive(Clone)]
pub struct PublicKey {
    pub(crate) context: Context,
    pub(crate) id: KeyId,
    /// `a` is polynomial 0 of this seed.
    pub(crate) seed: Seed,
    /// `(e − a·s, a)` in host memory, over `Layout::public_key_basis`.
    pub(crate) parts: [Poly; 2],
    pub(crate) entropy: Entropy,
}

impl PublicKey {
    /// The secret key that decrypts what this encrypts.
    pub fn key_id(&self) -> KeyId {
        self.id
    }

    /// The context that its ciphertexts go to.
    pub fn context(&self) -> &Context {
        &self.context
    }
}

impl std::fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "PublicKey({})", self.id)
    }
}
