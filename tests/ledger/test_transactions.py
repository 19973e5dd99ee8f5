from eth_account import Account
from eth_keys.datatypes import PrivateKey
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.ledger.transactions import account_of, created_address, sign_transaction, transaction_hash


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    secret=st.integers(1, 2**255).map(lambda number: number.to_bytes(32)),
    chain_id=st.integers(1, 2**32),
    nonce=st.integers(0, 2**40),
    to=st.just(b"") | st.binary(min_size=20, max_size=20),
    data=st.binary(max_size=100),
)
def test_signing_gives_the_bytes_of_eth_account(secret, chain_id, nonce, to, data):
    fields = {"nonce": nonce, "gasPrice": 0, "gas": 60_000_000, "to": to, "value": 0, "data": data, "chainId": chain_id}
    theirs = Account.sign_transaction(fields, secret)
    ours = sign_transaction(PrivateKey(secret), chain_id, nonce, to, data)
    assert (ours, transaction_hash(ours)) == (theirs.raw_transaction, theirs.hash)
    assert "0x" + account_of(PrivateKey(secret)).hex() == Account.recover_transaction(ours).lower()


def test_created_addresses_are_the_well_known_ones():
    sender = bytes.fromhex("6ac7ea33f8831ea9dcc53393aaa88b25a785dbf0")
    assert created_address(sender, 0).hex() == "cd234a471b72ba2f1ccf0a70fcaba648a5eecd8d"
    assert created_address(sender, 1).hex() == "343c43a37d37dff08ae8c4a11544c718abb4fcf8"
