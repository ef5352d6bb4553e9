//! SM4 in each mode of operation.

use aes_gcm::AesGcm;
use aes_gcm::aead::{AeadInOut, KeyInit, Nonce};
use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::consts::{U12, U16};
use cbc::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit, StreamCipher};
use sandmill_sdk::{Error, Result};
use serde::Deserialize;
use sm4::Sm4;

pub const BLOCK: usize = 16;
pub const TAG: usize = 16;

/// Despite its name, `AesGcm` takes any 128-bit block cipher.
type Gcm = AesGcm<Sm4, U12>;
type Ccm = ccm::Ccm<Sm4, U16, U12>;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    Cbc,
    Cfb,
    Ofb,
    Ctr,
    Gcm,
    Ccm,
}

impl Mode {
    pub fn is_authenticated(self) -> bool {
        matches!(self, Self::Gcm | Self::Ccm)
    }

    pub fn iv_length(self) -> usize {
        if self.is_authenticated() { 12 } else { BLOCK }
    }
}

pub struct Cipher {
    mode: Mode,
    key: [u8; BLOCK],
    iv: Vec<u8>,
    aad: Vec<u8>,
}

impl Cipher {
    pub fn new(mode: Mode, key: [u8; BLOCK], iv: Vec<u8>, aad: Vec<u8>) -> Result<Self> {
        if iv.len() != mode.iv_length() {
            return Err(Error::permanent(format!("this mode's `iv` has {} bytes, not {}", mode.iv_length(), iv.len())));
        }
        if !aad.is_empty() && !mode.is_authenticated() {
            return Err(Error::permanent("only gcm and ccm take `aad`"));
        }
        Ok(Self { mode, key, iv, aad })
    }

    /// An authenticated mode appends its tag.
    pub fn encrypt(&self, data: &mut Vec<u8>) -> Result<()> {
        match self.mode {
            Mode::Cbc => {
                let length = data.len();
                data.resize((length + 1).next_multiple_of(BLOCK), 0);
                self.start::<cbc::Encryptor<Sm4>>().encrypt_padded::<Pkcs7>(data, length).expect("there is room");
            }
            Mode::Cfb => self.start::<cfb_mode::Encryptor<Sm4>>().encrypt(data),
            Mode::Ofb => self.start::<ofb::Ofb<Sm4>>().apply_keystream(data),
            Mode::Ctr => self.start::<ctr::Ctr128BE<Sm4>>().apply_keystream(data),
            Mode::Gcm => self.seal::<Gcm>(data)?,
            Mode::Ccm => self.seal::<Ccm>(data)?,
        }
        Ok(())
    }

    /// An authenticated mode expects its tag at the end.
    pub fn decrypt(&self, data: &mut Vec<u8>) -> Result<()> {
        match self.mode {
            Mode::Cbc => {
                let plaintext = self.start::<cbc::Decryptor<Sm4>>().decrypt_padded::<Pkcs7>(data);
                let length = plaintext.map_err(|_| mismatch())?.len();
                data.truncate(length);
            }
            Mode::Cfb => self.start::<cfb_mode::Decryptor<Sm4>>().decrypt(data),
            Mode::Ofb | Mode::Ctr => self.encrypt(data)?,
            Mode::Gcm => self.open::<Gcm>(data)?,
            Mode::Ccm => self.open::<Ccm>(data)?,
        }
        Ok(())
    }

    fn start<M: KeyIvInit>(&self) -> M {
        M::new_from_slices(&self.key, &self.iv).expect("the lengths are checked")
    }

    fn start_authenticated<A: AeadInOut + KeyInit>(&self) -> (A, Nonce<A>) {
        let nonce = self.iv.as_slice().try_into().expect("the length is checked");
        (A::new_from_slice(&self.key).expect("the length is fixed"), nonce)
    }

    fn seal<A: AeadInOut + KeyInit>(&self, data: &mut Vec<u8>) -> Result<()> {
        let (cipher, nonce) = self.start_authenticated::<A>();
        cipher
            .encrypt_in_place(&nonce, &self.aad, data)
            .map_err(|_| Error::permanent("the input is too long for this mode; ccm takes less than 16 MiB"))
    }

    fn open<A: AeadInOut + KeyInit>(&self, data: &mut Vec<u8>) -> Result<()> {
        let (cipher, nonce) = self.start_authenticated::<A>();
        cipher.decrypt_in_place(&nonce, &self.aad, data).map_err(|_| mismatch())
    }
}

fn mismatch() -> Error {
    Error::permanent("cannot decrypt: the key or a parameter is wrong, or the input has been altered")
}
