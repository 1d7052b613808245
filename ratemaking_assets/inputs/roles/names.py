"""What columns are called in English, French, German and Dutch.

Each is a pattern for whole words of a name. A tuple of them has the surest first.
"""

import re
import unicodedata

# Where words meet without a space: camelCase, a number, IDpol and BIClaims.
_JOINTS = (
    r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=ID)(?=[a-z]{2})|(?<=[A-Z])(?<!I(?=D))(?=[A-Z][a-z]{3})"
)


def words_of(name: str) -> str:
    """A name as lower-case words without accents.

    >>> words_of("PolicyNum_2"), words_of("IDpol"), words_of("BIClaims"), words_of("Coût (€)")
    ('policy num 2', 'id pol', 'bi claims', 'cout')
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", re.sub(_JOINTS, " ", plain).lower()))


_CLAIM = r"claims?|clms?|loss(es)?|sin|sinistres?|sini?st|schae?den|schades?|accidents?"
_MANY = r"n|nb|nbr|nr|no|num|number|counts?|cnt|ct|nombre|anz|anzahl|aantal"
_MONEY = (
    r"amounts?|amt|paid|payments?|payouts?|pmt|costs?|cst|charges?|montant|mnt|bedrag|betrag"
    r"|aufwand|couts?|kosten|severity|sev"
)
_KEY = r"id|ident|no|nr|num|number|numero|nummer|ref|key"
_POLICY = r"pol|policy|police|polis|contra[ct]+|vertrags?"
_OF = r" ?(of |de )?"

PERIL = (
    r"theft|fire|glass|windscreen|windshield|storm|wind|hail|flood|water|collision|damage|burglary"
    r"|tpl|mtpl|tp[bp][id]|bi|pd|liability|injury|vol|incendie|bdg|bris de glace|rc|dommages?"
    r"|diebstahl|feuer|glas|sturm|hagel|haftpflicht|kasko|diefstal|brand(?= ?schade)|ruit|wa"
)
OF_CLAIMS = rf"({_MANY})?({_CLAIM})({_MANY}|{_MONEY})?|incurred|indemn?\w*|reserves?|ultimate"
COUNT = (
    rf"({_MANY}){_OF}({_CLAIM})|({_CLAIM}) ?({_MANY})",
    rf"^(tot(al)? )?({_CLAIM})( tot(al)?)?$",
    rf"({_MANY})?({_CLAIM})",
)
VAGUE_COUNT = rf"{_MANY}|^(num|nb)[a-z]+$|frequency|freq"
COST = (
    r"incurred|incur|ultimate",
    rf"({_CLAIM}) ?({_MONEY}|size|total|hohe|last|inc)|({_MONEY}){_OF}({_CLAIM})|indemn?\w*",
    rf"^(tot(al)? |gross |net )?({_MONEY}|loss(es)?)( tot(al)?| paid| amount)?$",
    OF_CLAIMS,
)
VAGUE_COST = rf"{_MONEY}|^ind[a-z]+$"
AVERAGE = r"average|avg|mean|moyen"
PER_YEAR = r"pure ?prem\w*|primes? pures?|burn\w*|per (year|yr|annum|expo\w*|unit)|ratio|rate"
PART_OF_COST = rf"{AVERAGE}|max|largest|ratio|reserves?|outstanding|recover\w*|fees?"
PREMIUM = (
    r"\w*(premiums?|prem|prae?mie|premie|beitrag)|prem(?!is|ie?r)\w+|primes?|cotisations?|prm"
    r"|[gn][we]p|^[ew]p$|subsidy|commission"
)
# What is known when the policy is written, though it may sound like a claim or a cost.
HISTORY = (
    r"prior\w*|prev\w*|past|last \w+|old\w*|\w*free|\w*frei\w*|\w*vrij\w*|hist\w*|ante\w*|vor\w+"
    r"|ncd|ncb|discount|bonus|since|lag|\d+ ?(y|yrs?|years?|ans)|no claims? (years?|yrs)"
)
INSURED = (
    r"sum insured|insured (value|sum|amount|amt)|(amount|amt) insured|si|tiv|values?|val|valeur"
    r"|\w*wert|\w*waarde|\w*summe|capital|limit|deduct\w*|excess|franchise|price|prix|new"
    r"|liability am\w+|loan|income|salary|turnover|payroll"
)
COVER = (
    r"cover\w*|has(?! (an? )?(claim|clm|loss))|option|opt|alarm|protect\w*|class|zone|score|risk"
    r"|rating|forgiv\w*"
)
_MEASURE = (
    r"density|dens|weight|power|kw|hp|km|mileage|miles|distance|speed|surface|floor|living|sqm|sqft"
    r"|size"
)
QUANTITY = rf"{INSURED}|{_MEASURE}|score|index|altitude|population|cc|cyl|engine"
FACTOR = (
    rf"{QUANTITY}|age[a-z]{{0,3}}|[a-z]{{2,4}}age|alter|leeftijd|bonus|malus|bm|ncd|drivers?|doors?"
    r"|seats?|child\w*|kids|rooms?|cars?|veh\w*|vh|make|model|brand|licen[cs]e|tenure|job|occupation"
)

EXPOSURE = (
    r"expo(?!rt)\w*|exppdays|earned (years?|days)|(policy|pol) (years|yrs)|jahreseinheiten"
    r"|blootstelling|(years?|time|days) (at|on) risk",
    r"exp|ee|ecy|^insured$|days|months|duration|dur|duree|(car|vehicle|veh|risk) (years|yrs)",
)
VOLUME = r"acres|hectares|liability|sum insured|payroll|turnover"
YEAR = (
    r"^((cal|calendar|acc|accident|loss|pol|policy|uw|underwriting|exp|exposure|fiscal) ?)?"
    r"(year|yr|jahr|jaar|annee|exercice)$|^(ay|cy|py|uy|uwy|fy)$",
    r"\w*(year|yr|jahr|jaar|annee)|period",
)
OTHER_YEAR = r"\w*(birth|born|buil[dt]|bau|bouw|constr|manuf|model|veh|car|licen|reg|naiss|geb)\w*"
_DATE = r"date|dt|datum|day|year|yr|jahr"
ACCIDENT_DATE = (
    rf"({_CLAIM}|occ\w*|acc|incident|event|surv\w*) ?({_DATE})"
    rf"|({_DATE}){_OF}({_CLAIM}|occ\w*|surv\w*)|dol|occurred|survenance",
    r"^(date|datum|period)$",
)
OTHER_DATE = r"report\w*|notif\w*|decl\w*|meld\w*|clos\w*|settle\w*|paid|pay\w*|birth|dob|open\w*"
# Dates from which an age is counted, by the name of that age.
AGES = {
    "licence_years": r"licen[cs]\w*|permis|fu[e]?hrerschein\w*|rijbewijs\w*",
    "age": r"\w*birth\w*|dob|born|\w*naiss\w*|geb|geburt\w*|geboorte\w*",
    "vehicle_age": r"(first)?reg|regist\w*|immat\w*|circulation|\w*zulassung|toelating|manuf\w*",
    "building_age": r"built|build|constr\w*|bau\w*|bouw\w*",
}
START = r"start\w*|incep\w*|effective|eff|from|begin\w*|debut|effet|von|ingang\w*"
END = r"end|ende|end ?date|expiry|expiration|exp|to|until|fin|echeance|bis|ablauf|eind\w*"

POLICY = (rf"({_POLICY}) ?({_KEY})|({_KEY}) ?({_POLICY})", rf"^({_POLICY}|id)$")
CLAIM_ID = rf"({_CLAIM}) ?({_KEY})|({_KEY}) ?({_CLAIM})"
KEY = rf"{_KEY}|{_POLICY}"
LABEL = r"description|name|address|comment|fold"
ROW_NUMBER = r"object ?id|fid|gid|oid|ogc fid|cartodb id|index|row\w*|unnamed|seq"
STATUS = r"status|statut|etat"
TEST = r"^(is )?(test|holdout)$"
GUARANTEE = (
    r"perils?|guarantee|garantie|gar|cover\w*|cause|nature|head of \w+|sparte|dekking|gefahr"
    rf"|({_CLAIM}) ?(type|art|kind|soort)|type{_OF}({_CLAIM})"
)

AREA = (
    r"post ?codes?|postal|pcode|zip|zip ?code|zcta|plz|postleitzahl|insee|cp|pc|npa|fsa|fips",
    r"(?<!floor )(?<!living )(?<!roof )(?<!lot )area(?! (m|sq))|territory|terr"
    r"|commune|municipality|gemeinde|gemeente|district|sector|county|tract",
)
REGION = r"region|province|state|department|departement|dept|kreis|ags|county|canton"
