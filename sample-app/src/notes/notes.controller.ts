import { Controller } from '@nestjs/common';
import { OwnedResourceController, Scoped } from 'nestjs-ownership';
import { CreateNoteDto, UpdateNoteDto } from './note.dto.js';
import { Note } from './note.entity.js';

/** Inherits six routes: create, list, read, update, delete and transfer. */
@Controller('notes')
@Scoped()
export class NotesController extends OwnedResourceController(Note, {
  fields: ['title'],
  createDto: CreateNoteDto,
  updateDto: UpdateNoteDto,
}) {}
