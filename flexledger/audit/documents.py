"""Step 4: the documents are exactly those that the events commit to, and say what the events say."""

from flexledger.audit.agreement import Agreement, Disagreement
from flexledger.audit.bundle import DOCUMENTS, Bundle, Line, hex_of
from flexledger.audit.failure import AuditFailure, Step
from flexledger.audit.progress import Progress
from flexledger.audit.record import Record, source_of
from flexledger.register.documents import canonical, hash_of


def check_documents(bundle: Bundle, record: Record, agreement: Agreement, progress: Progress) -> None:
    present = 0
    for line in bundle.lines(DOCUMENTS):
        _keep(line, record)
        present += 1
        progress.advance()
    if present < record.counts["documents"]:
        hashes = (event.document_hash for event in record.events())
        missing = next(wanted for wanted in hashes if wanted is not None and wanted not in record.documents)
        raise _fault(missing, record, "the chain commits to it, and the bundle lacks it")

    for event, document, view in record.walk():
        try:
            agreement.check(event, document, view)
        except Disagreement as error:
            item = "document" if event.document_hash is None else f"document {hex_of(event.document_hash)}"
            raise AuditFailure(Step.DOCUMENTS, f"{item} of {source_of(event)}", str(error)) from None


def _keep(line: Line, record: Record) -> None:
    line.expect(hash=str, document=dict)
    stated = line.unhex("hash", line.fields["hash"], 32)
    if stated not in record.commitments:
        raise AuditFailure(Step.DOCUMENTS, f"document {hex_of(stated)} on {line.place}", "no event commits to it")
    if stated in record.documents:
        raise _fault(stated, record, f"{line.place} holds it a second time")
    try:
        body = canonical(line.fields["document"])
    except TypeError:
        raise _fault(stated, record, "it holds a number that is not an integer") from None
    if hash_of(body) != stated:
        raise _fault(stated, record, "its content does not have this hash")
    record.documents[stated] = body


def _fault(document_hash: bytes, record: Record, cause: str) -> AuditFailure:
    item = f"document {hex_of(document_hash)} of {record.commitments[document_hash].decode()}"
    return AuditFailure(Step.DOCUMENTS, item, cause)
