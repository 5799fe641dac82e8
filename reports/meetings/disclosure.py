"""Finds open text that seems to give away a letter code, a result by arm or a closed request.

It goes by wording alone, so it can warn of harmless text and miss a paraphrase.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

SENTENCE_END = re.compile(r"(?<=[.!?])(?<!\bvs\.)\s+|\n")
ARM_WORD = r"(?:arm|group|code|letter|dose|treatment)s?"
# What a capital letter often follows without being a code.
NOT_A_CODE_AFTER = re.compile(
    r"(?i)\b(?:appendix|annex|part|section|table|figure|form|version|hepatitis|vitamin|type|protein|dr\.?) $"
)
# "A" and "I" are also words. They are taken for codes only where the word would not fit.
NOT_A_WORD_BEFORE = re.compile(r"$|[.,;:)]|\s+(?:and|or|vs|versus|than|has|is|shows|\d)\b")
NOT_AN_ARTICLE_BEFORE = re.compile(r"\s+(?:had|was|showed|should|must)\b")
AN_ARM = re.compile(
    r"""\b(?:
        arms? | groups? | regimens? | regimes? | cohorts? | doses? | dosages? | dosing
        | controls | placebo | sham | comparators? | active | experimental | investigational
        | (?:un)?treated | interventions? | treatments | therapies
        | (?:standard|usual|routine|conventional)[ -](?:of[ -])?(?:care|treatment|therapy)
        | (?:than|on|in|with|under|to|for|versus|vs\.?)\ (?:the\ )?control
        | control\ (?:patients?|subjects?|participants?|had|has|did)
        | (?:one|other|another|either|that|new|on|receiv\w+|given)\ (?:the\ )?(?:treatment|therapy|drug)
        | (?:assigned|allocated|randomi[sz]ed)\ to
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
A_QUANTITY = re.compile(
    r"""\d | [%½⅓⅔¼¾] | \b(?:
        zero | none | no | nobody | one | two | three | four | five | six | seven | eight | nine | ten
        | eleven | twelve | \w+teen | (?:twen|thir|for|fif|six|seven|eigh|nine)ty | hundreds? | dozens?
        | half | (?:third|quarter|fourth|fifth|sixth|seventh|eighth|ninth|tenth)s? | per\ ?cent\w*
        | all | every | both | only | several | many | few | most(?:ly)? | majority | minority | rates?
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
A_COMPARISON = re.compile(
    r"""\b(?:
        more | fewe(?:r|st) | less | least | (?:high|low|great|larg|small|long|short|saf)e(?:r|st)
        | better | best | worse | worst | than | versus | vs | compar\w+ | unlike | whereas
        | excess\w* | imbalanced? | differ\w* | similar\w* | same | alike | equal\w* | ahead | behind
        | favou?r\w* | superior | inferior | outperform\w* | twice | doubl\w+ | tripl\w+ | halved | \w+fold
        | trend\w* | increas\w+ | decreas\w+ | reduc\w+ | improv\w+ | cluster\w* | concentrat\w+
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
AN_OUTCOME = re.compile(
    r"""\b(?:
        died | deaths? | mortality | surviv\w+ | recover\w* | harm\w* | benefit\w* | fail\w* | toxic\w*
        | events? | complications? | outcomes? | (?:un)?safe | (?:in)?effective | futile | promising
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
A_CLOSED_REQUEST = re.compile(r"(?i)\bclosed requests?\b|\brequests? C\d+\b")


@dataclass(frozen=True)
class Disclosure:
    """A sentence that the sponsor perhaps should not read, and why."""

    sentence: str
    reason: str


def disclosures_in(
    texts: Iterable[str], codes: Collection[str], arm_names: Collection[str]
) -> list[Disclosure]:
    """Return each suspect sentence. `codes` are the letters in use. `arm_names` leaves out control."""
    found = []
    for text in texts:
        previous = ""
        for sentence in SENTENCE_END.split(text):
            if reason := _reason(sentence, previous, codes, arm_names):
                found.append(Disclosure(sentence, reason))
            previous = sentence
    return found


def _reason(sentence: str, previous: str, codes: Collection[str], arm_names: Collection[str]) -> str:
    if any(_has_code(sentence, code) for code in codes):
        return "seems to name a letter code"
    if any(re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", sentence) for name in arm_names):
        return "names an arm"
    if AN_ARM.search(sentence) and _has_result(sentence):
        return "seems to give a result by arm"
    if AN_ARM.search(previous) and _has_result(sentence):
        return "may give a result for the arm in the sentence before it"
    if A_CLOSED_REQUEST.search(sentence):
        return "mentions a closed request"
    return ""


def _has_result(sentence: str) -> bool:
    return any(wording.search(sentence) for wording in (A_QUANTITY, A_COMPARISON, AN_OUTCOME))


def _has_code(sentence: str, code: str) -> bool:
    if re.search(rf"\b(?i:{ARM_WORD})\W+{code}\b", sentence):
        return True
    # In lower case too, except for the article in "give each arm a limit".
    if code != "A" and re.search(rf"(?i)\b{ARM_WORD} {code}\b(?![.-]\w)", sentence):
        return True
    # A letter on its own, and not part of a term such as GOS-E.
    for match in re.finditer(rf"(?<![\w-]){code}(?![\w-])", sentence):
        before = sentence[: match.start()]
        after = sentence[match.end() :]
        if NOT_A_CODE_AFTER.search(before):
            continue
        if code not in "AI" or NOT_A_WORD_BEFORE.match(after):
            return True
        if code == "A" and (before.strip() or NOT_AN_ARTICLE_BEFORE.match(after)):
            return True
    return False
