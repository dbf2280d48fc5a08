"""Whether the money of a price is a whole currency, a hundredth of one, or neither.

All text here is in lower case and without accents, as `units` makes it.
"""

import re
import unicodedata

HUNDREDTH = re.compile(
    r"(?<![a-z])(?:(?:euro?|us|€|\$)?(?:cents?|cts?|centimes?|centimos?|centesimi|centavos?)"
    r"|pence|penny|[oø]e?re|aurar|rp|rappen|gr|groszy?|snt|sentti\w*|senti|fen|sen|paise|paisa"
    r"|kop\w*|bani|kurus|krs|hal|halere?|filler|c€|€c|ceur|eurc|usc|zac|gbx|c\$)(?![a-z])"
    r"|¢|分/|(?<![a-z])[cp][/ ](?=[kmg]?wh)|[(\[][cp][)\]]"
)
# Other parts and multiples of a currency. These need a factor from the user.
_SCALED = re.compile(
    r"(?<![a-z])(?:mil\w*|fils?|baisas?|baizas?|satang|agor\w+|kobo|pesewas?|piast\w+|halala\w*"
    r"|tetri|tiyin|stotin\w+|para|lipa|jiao|ngwee|thebe|cent\w+|hundred\w*|tsd|mio|mn|mln|bn"
    r"|lakhs?|crores?|[km] ?[€£]|k ?[$¥]|[km] (?:eur|usd|gbp))(?![a-z])"
    r"|коп|тыс|млн|ст\b|[角厘銭₥]|(?<![\w.])(?:100+|0[.,]0*1)\b|10\^"
)
# A code such as AUD has three letters. These are the other ways to write a whole currency.
_NAMES = re.compile(
    unicodedata.normalize(
        "NFKD",
        r"kr|kc|ft|rs|r|rm|tl|fr|dh|kn|km|bs|nt|tk|s/?|sh|[ktu]shs?|ghc|zł\w*|kron\w+|korun\w*|reais"
        r"|sr|qr|kd|bd|ro|le|da|dt|gs|lv|cu|mu|fcfa|(vn)?đ|toman|leke|soums?"
        r"|(euro|dollar|dolar|pound|sterling|yuan|renminbi|franc|franken|peso|rupee|rupiah|baht"
        r"|rand|lira|forint|dirham|dinar|denar|riyal|rial|real|ringgit|shekel|shilling|naira|cedi"
        r"|ruble|rouble|hryvnia|tenge|dong|taka|sole|kuna|leva|lari|dram|manat|birr|kwacha|pula"
        r"|kyat|riel|quetzal|colon|bolivar|boliviano|guarani|lempira|cordoba|zloty)(e?s)?"
        r"|currency|money|price|preis|prix|cost|rate|лв|грн|руб\w*|дин|ден|тг|тенге|ευρω"  # noqa: RUF001
        r"|\w*[元円圓]|人民币|원|บาท|đong|ريال|درهم|دينار|جنيه",
    )
)


def is_whole(money: str, *, per_mwh: bool) -> bool:
    """Whether text such as `aud$` or `eur excl. vat`, with no `HUNDREDTH`, is a whole currency."""
    words = re.findall(r"[^\s\d.,;:()$€£¥-]+", money)
    if _SCALED.search(money):
        return False
    if any(unicodedata.category(character) == "Sc" for character in money):
        return True
    if any(re.fullmatch("[a-z]{3}", word) or _NAMES.fullmatch(word) for word in words):
        return True
    if words in ([], ["c", "u"], ["m", "u"]):  # currency or money units
        return True
    # An unknown word may be a hundredth, but no one prices a MWh in those. kEUR is a multiple.
    return per_mwh and not any(re.fullmatch("[kmt]([a-z]{3}|euros?)", word) for word in words)
