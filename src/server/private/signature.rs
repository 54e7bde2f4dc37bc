//! Finds who signed an object, the way Hyperliquid's SDKs sign an L1 action: EIP-712, in the Agent domain.

use hypergate_core::Address;
use k256::ecdsa::{self, RecoveryId, VerifyingKey};
use serde::Deserialize;
use serde_json::{Map, Value};
use sha3::{Digest, Keccak256};

type Word = [u8; 32];

const CHAIN_ID: u64 = 1337;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Network {
    Mainnet,
    Testnet,
}

/// What comes with a signed object.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Proof {
    pub nonce: u64,
    pub expires_after: Option<u64>,
    vault_address: Option<Address>,
    signature: Signature,
}

#[derive(Clone, Debug, Deserialize)]
struct Signature {
    r: String,
    s: String,
    v: u8,
}

impl Proof {
    /// A well-formed signature over anything else gives an address too, but one whose key nobody has.
    pub fn signer(&self, signed: &Map<String, Value>, network: Network) -> Option<Address> {
        let Signature { r, s, v } = &self.signature;
        let signature = ecdsa::Signature::from_scalars(word(r)?, word(s)?).ok()?;
        let parity = match v {
            0 | 27 => RecoveryId::new(false, false),
            1 | 28 => RecoveryId::new(true, false),
            _ => return None,
        };
        let digest = agent_digest(network, self.connection_id(signed)?);
        let key = VerifyingKey::recover_from_prehash(&digest, &signature, parity).ok()?.to_sec1_point(false);
        let (_tag, coordinates) = key.as_bytes().split_first()?;
        hash(coordinates).last_chunk().copied().map(Address)
    }

    fn connection_id(&self, signed: &Map<String, Value>) -> Option<Word> {
        let vault = self.vault_address.map_or_else(|| vec![0], |vault| [&[1], &vault.0[..]].concat());
        let expiry = self.expires_after.map(|time| [&[0], &time.to_be_bytes()[..]].concat()).unwrap_or_default();
        Some(hash([rmp_serde::to_vec(signed).ok()?, self.nonce.to_be_bytes().into(), vault, expiry].concat()))
    }
}

fn agent_digest(network: Network, connection_id: Word) -> Word {
    let mut chain_id = Word::default();
    chain_id[24..].copy_from_slice(&CHAIN_ID.to_be_bytes());
    let domain = hash_struct(
        "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)",
        &[hash("Exchange"), hash("1"), chain_id, Word::default()],
    );
    let source = if network == Network::Mainnet { "a" } else { "b" };
    let agent = hash_struct("Agent(string source,bytes32 connectionId)", &[hash(source), connection_id]);
    hash([&[0x19, 0x01][..], &domain, &agent].concat())
}

fn hash_struct(declaration: &str, members: &[Word]) -> Word {
    hash([&hash(declaration), members.as_flattened()].concat())
}

fn hash(bytes: impl AsRef<[u8]>) -> Word {
    Keccak256::digest(bytes).into()
}

/// The Python SDK writes no leading zeros.
fn word(hex: &str) -> Option<Word> {
    faster_hex::hex_decode_array(format!("{:0>64}", hex.strip_prefix("0x")?).as_bytes()).ok()
}

/// The signatures are from `sign_l1_action` of hyperliquid-python-sdk 0.24, with a key of thirty-two `0x33` bytes.
#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const SIGNER: &str = "0x5CbDd86a2FA8Dc4bDdd8a8f69dBa48572EeC07FB";
    const NONCE: u64 = 1_767_258_000_000;

    fn subscription() -> Value {
        json!({"type": "activeAssetData", "user": SIGNER, "coin": "BTC"})
    }

    fn mainnet_proof() -> Value {
        json!({"nonce": NONCE, "signature": {
            "r": "0x74b689a83a827d612fa5f3c57e9061c95cf8945a1dbb40ab1a1865587511abc2",
            "s": "0x65e27211030c8b2ff9981518e08b523185b0bff473f42ef80c23dd34fba69f52",
            "v": 28,
        }})
    }

    fn signer(proof: &Value, signed: &Value, network: Network) -> Option<Address> {
        Proof::deserialize(proof).unwrap().signer(signed.as_object().unwrap(), network)
    }

    #[test]
    fn a_signature_holds_on_its_own_network_only() {
        let testnet_proof = json!({"nonce": NONCE, "signature": {
            "r": "0x53970c8a2d778966be334d8213c9c039611f0be780b1acadcf8b6966a27d9794",
            "s": "0x1e89fc2a97630f047d936b48e83978a99c2ef8df44ea5f6febbca8dbc4317c90",
            "v": 27,
        }});
        let holds = |proof, network| signer(proof, &subscription(), network) == Address::parse(SIGNER);
        let mainnet_proof = mainnet_proof();
        assert!(holds(&mainnet_proof, Network::Mainnet) && holds(&testnet_proof, Network::Testnet));
        assert!(!holds(&mainnet_proof, Network::Testnet) && !holds(&testnet_proof, Network::Mainnet));
    }

    #[test]
    fn a_short_scalar_a_vault_and_an_expiry_are_read_as_signed() {
        let short = json!({"nonce": NONCE + 3, "signature": {
            "r": "0x7b2f329d856a647728f6580ad321aa4a1b93a5ed9e5da2b9eb9d62d65a9e21c",
            "s": "0x6f0585117bd32b226c11d9dda73f04f65ab2b9464598a91755ae4e0e72a7fdd4",
            "v": 27,
        }});
        let vault = format!("0x{}", "ab".repeat(20));
        let full = json!({"nonce": NONCE, "vaultAddress": vault, "expiresAfter": NONCE + 60_000, "signature": {
            "r": "0x90ade37ed982211f6bdc3eb9994377cfa942bda4e071e629e1d9b0a777659294",
            "s": "0x4baf964e761d2d936719236a52d4919dc95d0ff3853e9fbc1fedb1ab4a15cd2d",
            "v": 28,
        }});
        for proof in [short, full] {
            assert_eq!(signer(&proof, &subscription(), Network::Mainnet), Address::parse(SIGNER));
        }
    }

    #[test]
    fn any_change_names_another_signer() {
        let changed = [
            json!({"type": "activeAssetData", "user": SIGNER, "coin": "ETH"}),
            json!({"type": "activeAssetData", "coin": "BTC", "user": SIGNER}),
            json!({"type": "activeAssetData", "user": SIGNER.to_lowercase(), "coin": "BTC"}),
            json!({"type": "activeAssetData", "user": SIGNER, "coin": "BTC", "dex": null}),
        ];
        for subscription in changed {
            assert_ne!(signer(&mainnet_proof(), &subscription, Network::Mainnet), Address::parse(SIGNER));
        }
        let mut later = mainnet_proof();
        later["nonce"] = json!(NONCE + 1);
        assert_ne!(signer(&later, &subscription(), Network::Mainnet), Address::parse(SIGNER));
    }

    #[test]
    fn a_malformed_signature_names_nobody() {
        let scalars =
            ["", "0x", "0x0", "12", "0xé", &format!("0x{}", "f".repeat(64)), &format!("0x{}", "1".repeat(65))];
        let scalars = scalars.into_iter().flat_map(|text| [("r", json!(text)), ("s", json!(text))]);
        for (part, value) in scalars.chain([("v", json!(2)), ("v", json!(29))]) {
            let mut proof = mainnet_proof();
            proof["signature"][part] = value;
            assert_eq!(signer(&proof, &subscription(), Network::Mainnet), None, "{proof}");
        }
    }
}
