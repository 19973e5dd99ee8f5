"""What a node's chain holds, read past its read model."""

from flexledger.ledger.transactions import transaction_hash


def events(node, name):
    chain = node.core.chain
    return [event for event in node.core.contracts.events(chain.logs(0, chain.head().number)) if event.name == name]


def failed_transactions(node):
    chain = node.core.chain
    sent = (transaction for block in chain.blocks(0, chain.head().number) for transaction in block.transactions)
    return [receipt for receipt in (chain.receipt(transaction_hash(t)) for t in sent) if receipt.failure]
