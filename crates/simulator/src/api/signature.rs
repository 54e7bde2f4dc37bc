//! Recovers who signed an L1 action.

use k256::ecdsa::{self, RecoveryId, VerifyingKey};
use serde::Deserialize;
use serde_json::Value;
use sha3::{Digest, Keccak256};

use crate::address::{Address, HexId};

const CHAIN_ID: u16 = 1337;
/// The `source` of the signed `Agent` on mainnet and on testnet.
const SOURCES: [&[u8]; 2] = [b"a", b"b"];

/// The body of an exchange request. `action` keeps its key order, which the signature covers.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Envelope {
    pub action: Value,
    pub nonce: u64,
    pub vault_address: Option<Address>,
    pub expires_after: Option<u64>,
    signature: Signature,
}

#[derive(Deserialize)]
struct Signature {
    r: String,
    s: String,
    v: u8,
}

impl Envelope {
    /// The signer if the action is for mainnet, and if it is for testnet.
    pub fn signers(&self) -> Option<[Address; 2]> {
        let action_hash = self.action_hash()?;
        let [mainnet, testnet] = SOURCES.map(|source| self.signature.recover(&typed_data_hash(source, &action_hash)));
        Some([mainnet?, testnet?])
    }

    fn action_hash(&self) -> Option<[u8; 32]> {
        let mut bytes = rmp_serde::to_vec(&self.action).ok()?;
        bytes.extend(self.nonce.to_be_bytes());
        bytes.push(self.vault_address.is_some().into());
        bytes.extend(self.vault_address.iter().flat_map(|vault| vault.0));
        if let Some(deadline) = self.expires_after {
            bytes.push(0);
            bytes.extend(deadline.to_be_bytes());
        }
        Some(keccak(&[&bytes]))
    }
}

impl Signature {
    fn recover(&self, hash: &[u8; 32]) -> Option<Address> {
        let signature = ecdsa::Signature::from_slice(&[scalar(&self.r)?, scalar(&self.s)?].concat()).ok()?;
        let recovery_id = RecoveryId::from_byte(self.v.checked_sub(27)?)?;
        let key = VerifyingKey::recover_from_prehash(hash, &signature, recovery_id).ok()?;
        let key_hash = keccak(&[key.to_sec1_point(false).as_bytes().get(1..)?]);
        key_hash.last_chunk().copied().map(HexId)
    }
}

/// Python drops a scalar's leading zeros.
fn scalar(text: &str) -> Option<[u8; 32]> {
    HexId::try_from(format!("0x{:0>64}", text.strip_prefix("0x")?)).ok().map(|id| id.0)
}

/// EIP-712.
fn typed_data_hash(source: &[u8], action_hash: &[u8; 32]) -> [u8; 32] {
    let domain_type = keccak(&[b"EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"]);
    let (name, version, contract) = (keccak(&[b"Exchange"]), keccak(&[b"1"]), [0; 32]);
    let domain = keccak(&[&domain_type, &name, &version, &[0; 30], &CHAIN_ID.to_be_bytes(), &contract]);
    let agent_type = keccak(&[b"Agent(string source,bytes32 connectionId)"]);
    let agent = keccak(&[&agent_type, &keccak(&[source]), action_hash]);
    keccak(&[b"\x19\x01", &domain, &agent])
}

fn keccak(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Keccak256::new(), |hasher, part| hasher.chain_update(part)).finalize().into()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Signed by `sign_l1_action` of Hyperliquid's Python SDK, with a key of thirty-two `0x22` bytes.
    #[test]
    fn a_signature_covers_the_vault_the_deadline_and_the_key_order() {
        let signed = json!({
            "action": {"type": "cancel", "cancels": [{"a": 110_000, "o": 400_000_000_001_u64}]},
            "nonce": 1_767_258_000_000_u64,
            "vaultAddress": format!("0x{}", "ab".repeat(20)),
            "expiresAfter": 1_767_258_060_000_u64,
            "signature": {
                "r": "0x8d58fe9025ee5dd7adaa876815dae9188eea996da00cb66205c31180fddbe5b3",
                "s": "0x7af713909cd01bcccdbfe966fee190dd4acf394461137d7cbb42eac541bea3f6",
                "v": 28,
            },
        });
        let signer = |request: &Value| json!(Envelope::deserialize(request).unwrap().signers().unwrap()[0]);
        assert_eq!(signer(&signed), "0x1563915e194d8cfba1943570603f7606a3115508");
        let reordered = json!({"cancels": signed["action"]["cancels"], "type": "cancel"});
        for (key, value) in [("vaultAddress", Value::Null), ("expiresAfter", Value::Null), ("action", reordered)] {
            let mut changed = signed.clone();
            changed[key] = value;
            assert_ne!(signer(&changed), signer(&signed));
        }
    }

    #[test]
    fn a_scalar_may_be_short_but_not_long() {
        assert_eq!(scalar("0x1ff").unwrap()[29..], [0, 1, 255]);
        assert_eq!([scalar(&format!("0x{}", "1".repeat(65))), scalar("0xé"), scalar("12")], [None; 3]);
    }
}
