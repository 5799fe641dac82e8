"""What every call shares: tokens, the throttle, JSON, errors, filters and pages."""

import json
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import IO, Any, ClassVar
from uuid import NAMESPACE_OID, UUID, uuid5

from django.db.models import QuerySet
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.utils import OpenApiParameter, inline_serializer
from rest_framework import exceptions, serializers, status, views
from rest_framework.authentication import BaseAuthentication
from rest_framework.pagination import PageNumberPagination
from rest_framework.parsers import BaseParser
from rest_framework.permissions import SAFE_METHODS
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from crfs.actions import EntryRefused
from crfs.casebooks.catalog import installed_forms
from exchange.models import Token
from exchange.tokens import BAD_TOKEN, live_token, seconds_to_wait
from hobit.accounts.access import Open, access
from hobit.accounts.models import User
from hobit.accounts.permissions import require_somewhere
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.study import current_study

MAX_KEY_LENGTH = 200
PAGE_SIZE = 100
MAX_PAGE_SIZE = 500

IDEMPOTENCY_KEY = OpenApiParameter(
    "Idempotency-Key",
    {"type": "string", "minLength": 1, "maxLength": MAX_KEY_LENGTH},
    OpenApiParameter.HEADER,
    required=True,
    description="Any text that is new for each thing you mean to do. Sending it again does that thing once.",
)


class Problem(serializers.Serializer[Any]):
    detail = serializers.CharField()
    errors = serializers.DictField(  # type: ignore[assignment]
        required=False, help_text="By the key of a value, or the name of a parameter"
    )
    checks = serializers.ListField(
        child=serializers.DictField(), required=False, help_text="Failed checks, to correct or confirm"
    )


class FailedChecks(EntryRefused):
    """A refused entry, with the failed checks that the caller may confirm."""

    def __init__(self, refusal: EntryRefused, checks: list[dict[str, str]]) -> None:
        super().__init__(refusal.obstacles)
        self.checks = checks


class BearerToken(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, Token]:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise exceptions.NotAuthenticated("Send the header: Authorization: Bearer <token>")
        token = live_token(secret)
        if token is None:
            raise exceptions.AuthenticationFailed(BAD_TOKEN)
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class BearerScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = BearerToken
    name = "token"

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}


class ExactJson(BaseParser):
    """Parses JSON so that a decimal keeps its digits exactly as they were sent."""

    media_type = "application/json"

    def parse(
        self, stream: IO[Any], media_type: str | None = None, parser_context: Mapping[str, Any] | None = None
    ) -> Any:
        try:
            return json.loads(stream.read(), parse_float=Decimal, parse_constant=str)
        except (ValueError, ArithmeticError) as error:
            raise exceptions.ParseError(f"The body is not JSON: {error}") from None
        except RecursionError:
            raise exceptions.ParseError("The body is nested too deeply.") from None


class AsciiJson(JSONRenderer):
    # An error can quote half a surrogate pair, which UTF-8 cannot hold.
    ensure_ascii = True


class Pagination(PageNumberPagination):
    page_size = PAGE_SIZE
    page_size_query_param = "page_size"
    max_page_size = MAX_PAGE_SIZE


class StrictSerializer(serializers.Serializer[Any]):
    """A misspelled name would otherwise be dropped in silence, and a filter or a value with it."""

    def to_internal_value(self, data: Any) -> Any:
        if isinstance(data, Mapping):
            unknown = [str(name)[:60] for name in data if name not in self.fields]
            if unknown:
                message = f"Unknown. Use: {', '.join(self.fields)}."
                raise exceptions.ValidationError(dict.fromkeys(unknown[:20], message))
        return super().to_internal_value(data)


class Filters(StrictSerializer):
    page = serializers.IntegerField(min_value=1, max_value=10**6, required=False)
    page_size = serializers.IntegerField(min_value=1, max_value=MAX_PAGE_SIZE, required=False)
    # The ORM lookup that each filter stands for.
    lookups: ClassVar[dict[str, str]] = {}

    def validate_form(self, name: str) -> str:
        return _one_of(name, installed_forms().current_keys)

    def validate_visit(self, name: str) -> str:
        return _one_of(name, [visit.name for visit in current_study().visits])


def _one_of(name: str, known: Collection[str]) -> str:
    """A misspelled name would otherwise pass for one that has no data."""
    if name not in known:
        raise exceptions.ValidationError("The study has none of that name. /api/v1/forms/ lists yours.")
    return name


def site_number(**options: Any) -> serializers.IntegerField:
    return serializers.IntegerField(min_value=1, max_value=32767, **options)


def page_of(item: type[serializers.Serializer[Any]]) -> Any:
    """Describes one page of a list, for the schema."""
    fields: dict[str, Any] = {
        "count": serializers.IntegerField(),
        "next": serializers.URLField(allow_null=True),
        "previous": serializers.URLField(allow_null=True),
        "results": item(many=True),
    }
    return inline_serializer(f"{item.__name__}Page", fields)


def response_schemas(**by_status: Any) -> dict[Any, Any]:
    """Describes a call's responses, for the schema. `ok` is 200 and `created` is 201."""
    codes = {"ok": 200, "created": 201}
    responses: dict[Any, Any] = {codes[name]: serializer for name, serializer in by_status.items()}
    responses["4XX"] = Problem
    return responses


# The base of every call. It has no docstring, because the schema would show that as a description.
class TokenApiView(views.APIView):
    authentication_classes = [BearerToken]
    permission_classes = []
    parser_classes = [ExactJson]
    renderer_classes = [AsciiJson]
    metadata_class = None
    # The first gate only, as on a page. Selectors then narrow to the user's sites, and actions check again.
    required_permission: ClassVar[Permission]
    user: User

    @classmethod
    def route(cls) -> Callable[..., Any]:
        """Returns the view for urls.py. It is open to anyone, because the token is checked here instead."""
        return access(Open.TO_ANYONE)(cls.as_view())

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        token: Any = request.auth
        self.user = token.user
        if wait := seconds_to_wait(self.user):
            raise exceptions.Throttled(wait)
        require_somewhere(self.user, self.required_permission)
        if request.method not in SAFE_METHODS and not token.may_write:
            raise exceptions.PermissionDenied("This token is for reading only.")

    def handle_exception(self, exc: Exception) -> Response:
        if isinstance(exc, EntryRefused):
            errors = {key.lstrip(":"): message for key, message in exc.obstacles.items()}
            body = {"detail": "Nothing was saved.", "errors": errors, "checks": getattr(exc, "checks", [])}
            return Response(body, status.HTTP_422_UNPROCESSABLE_ENTITY)
        if isinstance(exc, Refused):
            return Response({"detail": str(exc)}, status.HTTP_409_CONFLICT)
        if isinstance(exc, exceptions.ValidationError):
            details = exc.detail if isinstance(exc.detail, dict) else {"body": exc.detail}
            body = {"detail": "The request is not valid.", "errors": details}
            return Response(body, status.HTTP_400_BAD_REQUEST)
        return super().handle_exception(exc)

    def validated(self, serializer_class: type[StrictSerializer], data: Any = None) -> dict[str, Any]:
        """Returns the validated body of the request, or `data` if that is given."""
        if data is None:
            data = self.request.data
        serializer = serializer_class(data=data)
        serializer.is_valid(raise_exception=True)
        return dict(serializer.validated_data)

    def filters(self, filter_class: type[Filters]) -> dict[str, Any]:
        """Returns the validated query parameters."""
        query = self.request.query_params
        for name, values in query.lists():
            if len(values) > 1:
                raise exceptions.ValidationError({name[:60]: "Give it once."})
        return self.validated(filter_class, query.dict())

    def page(
        self, rows: QuerySet[Any], filter_class: type[Filters], serialize: Callable[[list[Any]], list[Any]]
    ) -> Response:
        """Filters the rows by the query parameters, and responds with the page that was asked for."""
        lookups = {}
        for name, value in self.filters(filter_class).items():
            if name in filter_class.lookups:
                lookups[filter_class.lookups[name]] = value
        paginator = Pagination()
        page = paginator.paginate_queryset(rows.filter(**lookups), self.request) or []
        return paginator.get_paginated_response(serialize(page))

    def request_key(self, purpose: str) -> UUID:
        """Returns a UUID for the Idempotency-Key header, which differs by user and by purpose."""
        key = self.request.headers.get(IDEMPOTENCY_KEY.name, "")
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise exceptions.ValidationError(
                {IDEMPOTENCY_KEY.name: f"Send this header, with 1 to {MAX_KEY_LENGTH} characters."}
            )
        return uuid5(NAMESPACE_OID, ascii((self.user.pk, purpose, key)))
