use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use k256::ecdsa::SigningKey;
use serde_json::{Value, json};
use sha3::{Digest, Keccak256};

/// The demo user, its two agents in the simulator, and somebody else.
pub const OWNER: Wallet = Wallet::new(0x11);
pub const AGENT: Wallet = Wallet::new(0x44);
pub const EXPIRED_AGENT: Wallet = Wallet::new(0x55);
pub const STRANGER: Wallet = Wallet::new(0x33);
pub const AGENT_ADDRESS: &str = "0x7564105E977516C53bE337314c7E53838967bDaC";

const DOMAIN_SEPARATOR: &[u8] = b"d79297fcdf2ffcd4ae223d01edaa2ba214ff8f401d7c9300d995d17c82aa4040";

pub struct Wallet {
    key: [u8; 32],
    source: &'static str,
}

impl Wallet {
    const fn new(key_byte: u8) -> Self {
        Self { key: [key_byte; 32], source: "a" }
    }

    pub fn on_testnet(self) -> Self {
        Self { source: "b", ..self }
    }

    pub fn subscribe(&self, subscription: Value) -> Value {
        self.subscribe_at(subscription, fresh_nonce())
    }

    pub fn subscribe_at(&self, subscription: Value, nonce: u64) -> Value {
        let signature = self.sign(&subscription, nonce);
        json!({"method": "subscribe", "subscription": subscription, "signature": signature, "nonce": nonce})
    }

    pub fn envelope(&self, action: Value) -> Value {
        let nonce = fresh_nonce();
        json!({"signature": self.sign(&action, nonce), "action": action, "nonce": nonce})
    }

    fn sign(&self, object: &Value, nonce: u64) -> Value {
        let keccak = |parts: &[&[u8]]| Keccak256::digest(parts.concat());
        let id = keccak(&[&rmp_serde::to_vec(object).unwrap(), &nonce.to_be_bytes(), &[0]]);
        let declaration = keccak(&[b"Agent(string source,bytes32 connectionId)"]);
        let agent = keccak(&[&declaration, &keccak(&[self.source.as_bytes()]), &id]);
        let digest = keccak(&[b"\x19\x01", &faster_hex::hex_decode_vec(DOMAIN_SEPARATOR).unwrap(), &agent]);
        let (signature, parity) = SigningKey::from_slice(&self.key).unwrap().sign_prehash_recoverable(&digest);
        let (r, s) = signature.split_bytes();
        let [r, s] = [r, s].map(|scalar| format!("0x{}", faster_hex::hex_string(&scalar)));
        json!({"r": r, "s": s, "v": 27 + parity.to_byte()})
    }
}

pub fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

fn fresh_nonce() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_max(now_ms(), Ordering::SeqCst);
    NEXT.fetch_add(1, Ordering::SeqCst)
}
