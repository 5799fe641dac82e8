"""Common given names, in lower case and without accents, by which `identifiers` recognizes a person."""

# Each of these is a name wherever it stands.
_PLAIN = """
    aaron abdul abigail adam adrian ahmad ahmed aisha alan albert alberto alejandro alex alexander alexandra
    alexis alice alicia alison amanda amir amy andre andrea andrew andy angela anita ann anna anne anthony
    antonio arthur ashley barbara ben benjamin beth betty beverly bobby bonnie brandon brenda brian brittany
    bruce bryan caleb cameron carl carlos carmen carol caroline carolyn catherine charles charlie cheryl chloe
    chris christina christine christopher cindy claire cody connor courtney craig cynthia daniel danielle
    danny darius darnell dave david debbie deborah debra denise dennis derek deshawn diana diane diego donald
    donna doris dorothy dustin dylan eduardo edward elena elijah elizabeth ellen emily emma eric erica erin
    ethan eugene evan evelyn fatima fernando frances francisco gabriel gary george gerald gloria greg gregory
    hannah harold harry hassan heather hector helen ian ibrahim isaac isabel isabella ivan jacob jacqueline
    jake jamal james jamie jane janet janice jared jason javier jeff jeffrey jennifer jenny jeremy jerry jesse
    jessica jill jim jimmy joan joe joel john johnny jonathan jorge jose joseph josh joshua joyce juan judith
    judy julia julie justin karen kate katherine kathleen kathryn kathy katie kayla keith keisha ken kenneth
    kevin kimberly kyle larry laura lauren leah leonard liam linda lisa logan lori lucas lucy luis luke manuel
    marcus margaret maria marie marilyn mario martha mary matt matthew megan melissa michael michelle miguel
    mike mohamed mohammed monica muhammad nancy natalie nathan nicholas nicole noah olga olivia omar pablo
    pamela patricia patrick paul paula pedro peter philip phillip pierre priya rachel rafael rahul raj ralph
    ramon randy raymond rebecca ricardo richard rick robert roberto roger ronald rosa roy ruth ryan sam
    samantha samuel sandra sara sarah scott sean sergio shannon sharon shawn shirley sofia sophia sophie
    stephanie stephen steve steven susan tammy tanya teresa terry theresa tiffany tim timothy tina tom tommy
    tony tracy travis trevor tyler tyrone valerie vanessa victor vincent walter wayne wendy william xavier
    yusuf zachary
"""
# Each of these is also a word, a place or an eponym, and so counts only with a surname after it.
_AMBIGUOUS = """
    allen amber april austin bill bob brooke carter chad charlotte christian dale dawn dean douglas drew faith
    frank gene glenn grace grant henry holly hope hunter jack jay jean jordan joy june kelly kim lance
    lawrence lee louis mark martin mason morgan nick oscar owen pat ray rob robin rose russell sue taylor
    thomas todd troy victoria virginia wei
"""

PLAIN_NAMES = frozenset(_PLAIN.split())
AMBIGUOUS_NAMES = frozenset(_AMBIGUOUS.split())
